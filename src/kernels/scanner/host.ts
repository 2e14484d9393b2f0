/** The node of the member of `node` that a key with escapes names, or 0. Such keys are rare, so the host reads them. */
export declare function memberForEscapedKey(node: usize, start: usize, end: usize): usize

/** The code, in the block that is being written, of the tape's string at `index`. */
export declare function codeForString(index: i32): i32

/** What a cell is to a number or a flag of this kind, or NaN for null. The kernel knows only the usual cells. */
export declare function valueOfCell(cell: i32, kind: i32): f64
