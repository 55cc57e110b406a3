// Measures one row in a fresh process, and prints its results as JSON.
import process from "node:process";
import { ROWS } from "./rows.ts";
import { Stage } from "./stage.ts";

await using stage = new Stage();
console.log(JSON.stringify(await ROWS[process.argv[2]](stage)));
