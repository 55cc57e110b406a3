import { Buffer } from "node:buffer";
import { assertEquals, assertStringIncludes, assertThrows } from "@std/assert";
import { describe, it } from "@std/testing/bdd";
import { JsonDocument } from "../../src/json/document.ts";
import { findSyntaxFault } from "../../src/json/syntax.ts";
import { decode, encode, seeded } from "../support/files.ts";

const load = (content: string | Uint8Array) =>
  new JsonDocument(
    "f",
    typeof content === "string" ? encode(content) : content,
  );
const tabbed = (value: unknown) => JSON.stringify(value, null, "\t");
const rewrite = (text: string, value: unknown) =>
  decode(load(text).rewrite(tabbed(value)).bytes);

function assertRefused(
  content: string | Uint8Array,
  words: string,
  type: ErrorConstructor = SyntaxError,
) {
  const { message } = assertThrows(() => load(content), type) as Error;
  assertStringIncludes(message, `Cannot read JSON from "f": at ${words}`);
}

describe("JSON encodings", () => {
  const ENCODERS = {
    "UTF-8": (text: string) => Buffer.from(text),
    "UTF-16LE": (text: string) => Buffer.from(text, "utf16le"),
    "UTF-16BE": (text: string) => Buffer.from(text, "utf16le").swap16(),
  };
  for (const [name, bytesOf] of Object.entries(ENCODERS)) {
    for (const mark of ["", "\ufeff"]) {
      it(`reads and keeps ${name} ${mark ? "with" : "without"} a mark`, () => {
        const file = load(bytesOf(`${mark}{"é":"😀"}\r\n`));
        assertEquals(file.value, { é: "😀" });
        assertEquals(
          [...file.rewrite(tabbed(["一"])).bytes],
          [...bytesOf(`${mark}["一"]\r\n`)],
        );
        assertEquals(load(bytesOf(`${mark}7`)).value, 7);
        assertEquals(load(bytesOf(`${mark}"一"`)).value, "一");

        const blank = load(bytesOf(`${mark} \t\r\n`));
        assertEquals(blank.value, undefined);
        assertEquals([...blank.rewrite("1").bytes], [
          ...bytesOf(`${mark}1\r\n`),
        ]);
      });
    }
  }

  it("refuses what it would have to guess, and says where", () => {
    assertRefused(
      Buffer.from('{\n "café": 1}', "latin1"),
      "line 2, column 6, the text is not valid UTF-8",
    );
    assertRefused(
      Buffer.from("\ufeff12", "utf16le").subarray(0, 5),
      "line 1, column 2, the text is not valid UTF-16LE",
    );
    for (const start of [[255, 254, 0, 0], [0, 0, 254, 255], [49, 0, 0, 0]]) {
      assertRefused(Buffer.from(start), "line 1, column 1, the text is UTF-32");
    }
  });

  it("does not take the zeros that a crash leaves for a blank file", () => {
    assertRefused(
      new Uint8Array(64),
      "line 1, column 1, expected a value, not U+0000",
    );
  });
});

describe("broken JSON", () => {
  const CASES = [
    ['{\r\n  // why\r\n  "a": 1}', "line 2, column 3, JSON allows no comments"],
    ['{"a": 1 /* why */}', "line 1, column 9, JSON allows no comments"],
    ["# why\n1", "line 1, column 1, JSON allows no comments"],
    ["1 // why", "line 1, column 3, JSON allows no comments"],
    ['\ufeff{"a": 1,\n}', "line 1, column 8, JSON allows no trailing comma"],
    ['{"a": [1', 'line 1, column 9, the file ends where "," or "]" should be'],
    ["{'a': 1}", `line 1, column 2, expected a name in double quotes, not "'"`],
    ['{"a" 1}', 'line 1, column 6, expected ":", not "1"'],
    ["[\rNaN]", 'line 2, column 1, expected a value, not "NaN"'],
    ["[01]", 'line 1, column 2, expected a value, not "01"'],
    ["[“a”]", "line 1, column 2, expected a value, not U+201C"],
    ["\u00a0", "line 1, column 1, expected a value, not U+00A0"],
    ['"C:\\Users"', "line 1, column 4, a backslash begins no escape"],
    ['["a\n]', "line 1, column 4, a string lacks its closing quote"],
    ['"a\tb"', "line 1, column 3, a string holds U+0009"],
    ["{}\n{}", 'line 2, column 1, expected the end of the file, not "{"'],
  ];
  for (const [text, words] of CASES) {
    it(words, () => assertRefused(text, words));
  }

  it("is found past any depth and any length of string", () => {
    assertRefused("[".repeat(50_000), "line 1, column 50001, the file ends");
    assertRefused(`"${"a\\n".repeat(100_000)}" x`, "line 1, column 300004");
  });

  it("is exactly what JSON.parse refuses", () => {
    const random = seeded(15), marks = '{}[]",:\\ \n-+.0e1utn/';
    const sound = '{"a": [1, -0.5e+3, true, null, {}], "b\\u00e9\\n": [[]]}';
    const seen = new Set<boolean>();
    for (let i = 0; i < 5000; i++) {
      const at = random(sound.length);
      const text = sound.slice(0, at) + (marks[random(24)] ?? "") +
        sound.slice(at + random(3));
      let valid = true;
      try {
        JSON.parse(text);
      } catch {
        valid = false;
      }
      assertEquals(findSyntaxFault(text) === undefined, valid, text);
      seen.add(valid);
    }
    assertEquals(seen.size, 2);
  });
});

describe("JSON numbers", () => {
  it("refuses those that would be rounded", () => {
    const literals =
      "9007199254740993 -12345678901234567890 9223372036854775808 1e400 1e-400 1.0000000000000001 0.12345678901234567890123";
    for (const literal of literals.split(" ")) {
      assertRefused(
        `{"\\"1e999": 1,\n"id": ${literal}}`,
        `line 2, column 7, JavaScript would round ${literal} to ${+literal}`,
        RangeError,
      );
    }
  });

  it("reads every number that JavaScript writes, and digits in strings", () => {
    const random = seeded(3);
    const doubles = new Float64Array(
      new Uint32Array(4000).map(() => random(2 ** 32)).buffer,
    );
    const values = [...doubles.filter(Number.isFinite), 2 ** 53, 2 ** 63];
    assertEquals(load(JSON.stringify(values)).value, values);
    assertEquals(
      load('["9007199254740993", 1.50000000000000000000, 1E+300, 0e999]').value,
      ["9007199254740993", 1.5, 1e300, 0],
    );
  });

  it("keeps the digits of a double that was printed in full", () => {
    const text = '{"a":0.10000000000000001,"b":"0.1","n":1}';
    const value = load(text).value as object;
    assertEquals(value, { a: 0.1, b: "0.1", n: 1 });
    assertEquals(rewrite(text, { ...value, n: 2 }), text.replace("1}", "2}"));
    assertEquals(rewrite(text, [0.1]), "[0.10000000000000001]");
    assertRefused(
      "[0.1, 0.10000000000000001]",
      "line 1, column 7, JavaScript would round",
      RangeError,
    );
  });
});

describe("a JSON rewrite", () => {
  it("keeps the spelling of each number that stays", () => {
    const text = '{"a":[1.0,1,-0,0,1E3,2.50],"b\\\\":{"a":1,"\\"":-0.0},"n":1}';
    const value = load(text).value as object;
    assertEquals(rewrite(text, { ...value, n: 2 }), text.replace(/1}$/, "2}"));
  });

  it("keeps it for items that move, unless they disagree", () => {
    const [one, two] = [{ x: 1 }, { x: 2 }];
    assertEquals(
      rewrite('[{"x":1.0},{"x":2.0}]', [two, one]),
      '[{"x":2.0},{"x":1.0}]',
    );
    assertEquals(rewrite("[1.0,1,1.0]", [2, 2, 2, 1]), "[2,2,2,1]");
  });

  it("gives no new number the spelling of another", () => {
    assertEquals(rewrite('{"a":1.0}', { b: 1, a: 1 }), '{"b":1,"a":1.0}');
    assertEquals(rewrite("[-0.0]", [0, 0]), "[-0.0,0]");
  });

  it("refuses to drop a repeated name, however it is escaped", () => {
    const text = '{"a": {"b": "a"}, "b": [{}, "b", {"b": 1}],\n "\\u0061": 2}';
    assertThrows(
      () => rewrite(text, 1),
      SyntaxError,
      'Cannot update "f": at line 2, column 2, the name "a" is repeated',
    );
    assertEquals(rewrite(text.replace("61", "63"), 1), "1");
  });
});

describe("JSON style", () => {
  const VALUE = { "a: b": [1, { c: ", \n\t{ " }], d: {} };
  const STYLES = {
    "two spaces": JSON.stringify(VALUE, null, 2) + "\n",
    "four spaces, and no last line end": JSON.stringify(VALUE, null, 4),
    "tabs and CRLF": `${tabbed(VALUE)}\n`.replaceAll("\n", "\r\n"),
    "twelve spaces": tabbed(VALUE).replaceAll("\t", " ".repeat(12)),
    "no indentation": tabbed(VALUE).replaceAll("\t", ""),
    "blank lines around": `\n${tabbed(VALUE)}\n\n`,
    "one line": JSON.stringify(VALUE),
    "one line with spaces": '{"a: b": [1, {"c": ", \\n\\t{ "}], "d": {}}\n',
    "one padded line": '{ "a: b": [1, { "c": ", \\n\\t{ " }], "d": {} }',
  };
  for (const [name, text] of Object.entries(STYLES)) {
    it(`keeps ${name}`, () => assertEquals(rewrite(text, VALUE), text));
  }

  it("indents by two where the file shows no style", () => {
    assertEquals(rewrite("", [1]), "[\n  1\n]\n");
    assertEquals(rewrite("{}\r\n", [1]), "[\r\n  1\r\n]\r\n");
  });

  it("keeps a file ASCII if it escapes the rest", () => {
    assertEquals(rewrite('["\\u00E9"]', ["é😀"]), '["\\u00e9\\ud83d\\ude00"]');
    for (const text of ['["\\u001b"]', '["\\ud83d"]', '["ü\\u00e9"]']) {
      assertEquals(rewrite(text, ["é"]), '["é"]');
    }
  });
});
