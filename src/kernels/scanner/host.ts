/** The node of the member of `node` that a key with escapes names, or 0. Such keys are rare, so the host reads them. */
export declare function memberForEscapedKey(node: usize, start: usize, end: usize): usize
