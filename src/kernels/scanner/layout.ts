// The formats that the kernel shares with its host. This file is both AssemblyScript and TypeScript.

// The tape is an array of 32-bit cells. A row is a run of cells, named by the index of its first, and holds what was
// asked of one object's members or of one list element. Row 0 is all zeros, so a missing object needs no test.

// A scalar cell has a tag in its low two bits, and above them the constant, the integer, or the index of a string.
export const TAG_MASK = 3
export const TAG_BITS = 2
export const SMALL_INTEGER = 1
/** The string is the JSON between the quotes, escapes and all. */
export const STRING = 2
/** The string is the number as it was written. */
export const NUMERAL = 3
export const ABSENT = 0
/** `null`, `{}` or `[]`. */
export const EMPTY = 4
export const FALSE = 8
export const TRUE = 12
/** An object or array with something in it. */
export const CONTAINER = 16

// A list cell names the row of its first element, negated if a key may occur twice. An element's row starts with:
export const NEXT_ELEMENT = 0
export const ELEMENT_KEY = 1
export const ELEMENT_HEADER = 2

// A plan node says what to keep of one JSON value. These are its words; a cell of -1 means that it is not wanted.
export const SCALAR_CELL = 0
export const OBJECT_CELL = 1
export const ENTRIES_CELL = 2
export const ITEMS_CELL = 3
/** The width of the row that holds the members. */
export const MEMBERS_WIDTH = 4
/** The address of `BUCKETS` words, each the first node of a chain of wanted members. */
export const MEMBER_TABLE = 5
export const ENTRY_NODE = 6
export const ITEM_NODE = 7
/** For the node of a record or of a list's elements, the width of their rows. */
export const ELEMENT_WIDTH = 8
export const KEY_ADDRESS = 9
export const KEY_LENGTH = 10
export const NEXT_IN_BUCKET = 11
/** The bits that the first bytes of all wanted members' keys agree in, and their values; 0 if they are too few. */
export const KEY_MASK = 12
export const KEY_BITS = 13
export const NODE_WORDS = 14
export const BUCKETS = 128

// A field says how to write one value of a topology, from the tape to a block. These are its words.
export const FIELD_KIND = 0
/** The cell that has its value, in the row at the end of its path. */
export const FIELD_CELL = 1
export const NEXT_FIELD = 2
/** For an object, its first field; for a list, the field of each element. */
export const INNER_FIELD = 3
/** How many steps follow these words. Each is the cell that names the next row, and how many items to pass from it. */
export const PATH_LENGTH = 4
export const FIELD_WORDS = 5

// The kinds of field. Those below FLAG are numbers.
export const INTEGER = 0
export const INT32 = 1
export const COUNT = 2
export const NUMBER = 3
export const FLAG = 4
export const TEXT = 5
export const EXISTS = 6
export const OBJECT = 7
export const ITEMS = 8
export const ENTRIES = 9

/** Until its block is taken, a ping follows this many bytes, which have the address of the one before it in the block. */
export const LINK_BYTES = 4

// A scan returns the row of the record, or one of these.
export const BLANK = 0
export const NOT_JSON = -1
export const TOO_DEEP = -2
export const TOO_LARGE = -3

/** The kernel reads whole blocks, so this many bytes must exist after any input, key or string. */
export const PADDING = 128
