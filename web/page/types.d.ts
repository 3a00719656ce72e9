// What passes between the page, the worker and the engine in `web/src`.

type Role = "image" | "mapfile" | "read" | "backup" | "original";
type Standing = "safe" | "doubt" | "lost";
type Tally = Record<Standing, number>;

/** A file of the user's, with its path in the folder that it came in. */
interface Picked { file: File; path: string }

/** The engine makes these, and takes them back as they are. */
interface Place { input: number }

/** The options as the user has typed them. A ticked box holds "on". */
type Choices = Record<string, string | undefined>;

/** All that the user has given and chosen. */
interface Job { files: (Picked & { role: Role })[]; place?: Place; choices: Choices }

interface Candidate {
  place: Place;
  path: string;
  /** Empty if no file system was found in it. */
  format: string;
  location: string | null;
  label: string;
  files: number;
  names: string[];
  isClean: boolean;
}

interface Failure {
  failure: string;
  cause: "notFound" | "lostHeader" | "packed" | "revision" | "ambiguous" | "limit" | "option" | "other";
  format?: string;
}

/** The part of `fsck --json` that the page reads. */
interface FsckReport {
  findings: { rule: string; severity: string; message: string; repair: string | null; grade: string | null; obstacle: string | null }[];
  remarks: string[];
  location: string | null;
  usage: { total: number };
  errors_found: number;
  errors_left: number;
  omitted: Record<string, number>;
  may_differ: string[];
  unknown: { cause: string; length: number }[];
  reference?: { found: number; changed: string[]; borrowed: { loan: string }[] };
}

interface Entry {
  path: string;
  savedAs: string;
  kind: "directory" | "file" | "link";
  size: number;
  standing: Standing;
  verdict: "damaged" | "unknown" | "plausible" | "verified" | null;
  reason: string | null;
  /** What a lossy repair did to it. */
  loss: string | null;
  /** What it has from a backup. */
  loans: string[] | null;
  isChanged: boolean;
}

interface Rescued {
  name: string;
  format: string;
  report: FsckReport;
  /** A directory comes before what it holds. */
  entries: Entry[];
  /** Whether entries may be lost that are not among these. */
  isListCut: boolean;
  merge: { reads: [name: string, agreement: string][]; bytesInDoubt: number } | null;
}

interface Repaired {
  report: FsckReport;
  size: number;
  packing: "gzip" | "hex" | "bare";
  isSameForm: boolean;
  isUnchanged: boolean;
}

type Outcome = Rescued | Failure | { candidates: Candidate[] };

type Question =
  | { ask: "repair" | "repaired" | "inspect" }
  | { ask: "open"; job: object }
  | { ask: "read"; entry: number; most: number }
  | { ask: "search"; text: string }
  | { ask: "zip"; report: string };

/** The worker gets the engine first, and then answers questions in order. */
type ToWorker = { engine: ArrayBuffer } | { question: Question; files: File[] };
type FromWorker = { stage: string; share: number } | { bytes: Uint8Array<ArrayBuffer> } | { error: string; isFatal: boolean };
