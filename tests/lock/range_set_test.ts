import { assertEquals } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { type Ordered, RangeSet } from "../../src/lock/range_set.ts";
import { overlaps } from "../../src/range.ts";
import { seeded } from "../support/files.ts";

describe("RangeSet", () => {
  it("answers as a plain list does", () => {
    const random = seeded(7);
    const someRange = () => {
      const start = random(200);
      return { start, end: start + 1 + random(random(4) ? 6 : 60) };
    };
    const set = new RangeSet<Ordered>();
    const list: Ordered[] = [];
    for (let order = 1; order <= 5000; order++) {
      if (random(80) < list.length) {
        set.delete(list.splice(random(list.length), 1)[0]);
      } else {
        list.push({
          ...someRange(),
          order,
          group: order % 50 < 40 ? 0 : order % 3,
        });
        set.add(list.at(-1)!);
      }
      const range = someRange(), before = order + 1 - random(60);
      const accept = (item: Ordered) => item.order % 4 > 0;
      const acceptGroup = (item: Ordered) => item.group !== order % 3;
      assertEquals(
        set.latest(range, before, acceptGroup, accept),
        list.findLast((item) =>
          item.order < before && overlaps(item, range) && acceptGroup(item) &&
          accept(item)
        ),
      );
      const holes: { start: number; end: number }[] = [];
      for (let start = range.start; start < range.end; start++) {
        if (list.some((item) => overlaps(item, { start, end: start + 1 }))) {
          continue;
        }
        if (holes.at(-1)?.end === start) holes.at(-1)!.end++;
        else holes.push({ start, end: start + 1 });
      }
      assertEquals(set.holesIn(range), holes);
    }
  });

  it("looks at few of many overlapping ranges to find the latest", () => {
    for (
      const startOf of [() => 0, (n: number) => n, (n: number) => 10_000 - n]
    ) {
      const set = new RangeSet<Ordered>();
      for (let order = 1; order <= 10_000; order++) {
        set.add({ start: startOf(order), end: Infinity, order, group: 0 });
      }
      let looks = 0;
      const found = set.latest(
        { start: 0, end: Infinity },
        5000,
        () => ++looks > 0,
      );
      assertEquals([found?.order, looks < 80], [4999, true]);
      looks = 0;
      assertEquals([
        set.latest({ start: 0, end: Infinity }, Infinity, () => ++looks < 0),
        looks,
      ], [undefined, 1]);
    }
  });
});
