import type { Range } from "../range.ts";

/** A non-empty range that can be a member of a set. */
export interface Ordered extends Range {
  /** No two members have the same. */
  readonly order: number;
  /** A search can accept or skip all members of a group at once. */
  readonly group: number;
}

class Node<T extends Ordered> {
  left: Node<T> | undefined;
  right: Node<T> | undefined;
  readonly item: T;
  readonly priority: number;
  // Of the whole subtree, so that a search can skip it.
  maxEnd: number;
  minOrder: number;
  maxOrder: number;
  oneGroup = true;

  constructor(item: T) {
    this.item = item;
    this.priority = scramble(item.order);
    this.maxEnd = item.end;
    this.minOrder = this.maxOrder = item.order;
  }

  update(): this {
    this.maxEnd = this.item.end;
    this.minOrder = this.maxOrder = this.item.order;
    this.oneGroup = true;
    if (this.left) this.#include(this.left);
    if (this.right) this.#include(this.right);
    return this;
  }

  #include(child: Node<T>): void {
    this.maxEnd = Math.max(this.maxEnd, child.maxEnd);
    this.minOrder = Math.min(this.minOrder, child.minOrder);
    this.maxOrder = Math.max(this.maxOrder, child.maxOrder);
    this.oneGroup &&= child.oneGroup && child.item.group === this.item.group;
  }
}

type Tree<T extends Ordered> = Node<T> | undefined;

/** As good as a random priority, and repeatable. */
function scramble(n: number): number {
  n = Math.imul(n ^ (n >>> 16), 0x45d9f3b);
  n = Math.imul(n ^ (n >>> 16), 0x45d9f3b);
  return (n ^ (n >>> 16)) >> 2;
}

function precedes(a: Ordered, b: Ordered): boolean {
  return a.start === b.start ? a.order < b.order : a.start < b.start;
}

function insert<T extends Ordered>(tree: Tree<T>, node: Node<T>): Node<T> {
  if (!tree) return node;
  if (precedes(node.item, tree.item)) {
    const left = tree.left = insert(tree.left, node);
    if (left.priority <= tree.priority) return tree.update();
    tree.left = left.right;
    left.right = tree.update();
    return left.update();
  }
  const right = tree.right = insert(tree.right, node);
  if (right.priority <= tree.priority) return tree.update();
  tree.right = right.left;
  right.left = tree.update();
  return right.update();
}

function join<T extends Ordered>(left: Tree<T>, right: Tree<T>): Tree<T> {
  if (!left || !right) return left ?? right;
  if (left.priority > right.priority) {
    left.right = join(left.right, right);
    return left.update();
  }
  right.left = join(left, right.left);
  return right.update();
}

function remove<T extends Ordered>(tree: Tree<T>, item: T): Tree<T> {
  if (!tree) return tree;
  if (tree.item === item) return join(tree.left, tree.right);
  if (precedes(item, tree.item)) tree.left = remove(tree.left, item);
  else tree.right = remove(tree.right, item);
  return tree.update();
}

/**
 * Ranges that may overlap, searched in logarithmic time: a treap, ordered by
 * start.
 */
export class RangeSet<T extends Ordered> {
  #root: Tree<T>;

  get isEmpty(): boolean {
    return this.#root === undefined;
  }

  add(item: T): void {
    this.#root = insert(this.#root, new Node(item));
  }

  delete(item: T): void {
    this.#root = remove(this.#root, item);
  }

  /**
   * The accepted member of highest order below `before` that meets `range`.
   * `acceptGroup` has to give one answer for all members of a group.
   */
  latest(
    range: Range,
    before: number,
    acceptGroup: (item: T) => boolean,
    accept?: (item: T) => boolean,
  ): T | undefined {
    if (!this.#root) return;
    let best: T | undefined;
    const visit = (node: Tree<T>): void => {
      if (!node || node.maxEnd <= range.start || node.minOrder >= before) {
        return;
      }
      if (best && node.maxOrder <= best.order) return;
      const { item, left, right } = node;
      if (item.start >= range.end) return visit(left);
      const wanted = acceptGroup(item);
      if (!wanted && node.oneGroup) return;
      const rightFirst = (right?.maxOrder ?? -1) > (left?.maxOrder ?? -1);
      visit(rightFirst ? right : left);
      const better = item.order < before && (!best || item.order > best.order);
      const meets = wanted && better && item.end > range.start;
      if (meets && (!accept || accept(item))) best = item;
      visit(rightFirst ? left : right);
    };
    visit(this.#root);
    return best;
  }

  /** The parts of `range` that no member covers, in order. */
  holesIn(range: Range): Range[] {
    const holes: Range[] = [];
    for (let start = range.start; start < range.end;) {
      let reach = start, nextStart = range.end;
      for (let node = this.#root; node;) {
        if (node.item.start > start) {
          nextStart = Math.min(nextStart, node.item.start);
          node = node.left;
        } else {
          reach = Math.max(reach, node.item.end, node.left?.maxEnd ?? 0);
          node = node.right;
        }
      }
      if (reach === start) holes.push({ start, end: reach = nextStart });
      start = reach;
    }
    return holes;
  }
}
