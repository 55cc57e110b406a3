import type { Row } from "./harness.ts";
import { costs } from "./rows/costs.ts";
import {
  catchUp,
  idleFollower,
  lastLines,
  lineDelay,
} from "./rows/following.ts";
import { largeCopy, largeTransform } from "./rows/large_files.ts";
import { freeLock, longQueues, tryLock } from "./rows/locking.ts";
import { logAwaited, logRecords, logSyncEach } from "./rows/logging.ts";
import {
  idleReaders,
  readCached,
  readCold,
  readSmall,
  smallRead,
} from "./rows/reading.ts";
import { queuedUpdates, replace, saveFile } from "./rows/saving.ts";
import { serveSmall } from "./rows/serving.ts";
import { lines, readByte } from "./rows/text.ts";
import {
  contendedLock,
  fairness,
  firstStall,
  handOverDelay,
  waitingCost,
} from "./rows/waiting.ts";
import { pipeFile, writeLarge, writeSmall } from "./rows/writing.ts";

export const TOPICS: Record<string, Record<string, Row>> = {
  reading: {
    readCached,
    readCold,
    readSmall,
    serveSmall,
    smallRead,
    idleReaders,
    lines,
    readByte,
  },
  writing: {
    writeSmall,
    writeLarge,
    pipeFile,
    replace,
    saveFile,
    queuedUpdates,
    largeCopy,
    largeTransform,
  },
  locking: {
    tryLock,
    freeLock,
    contendedLock,
    handOverDelay,
    longQueues,
    waitingCost,
    firstStall,
    fairness,
  },
  logs: {
    logRecords,
    logAwaited,
    logSyncEach,
    catchUp,
    lastLines,
    lineDelay,
    idleFollower,
  },
  costs: { costs },
};

export const ROWS: Record<string, Row> = Object.assign(
  {},
  ...Object.values(TOPICS),
);
