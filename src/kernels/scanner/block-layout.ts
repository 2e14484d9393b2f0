// The format of a block, which is stored. This file is both AssemblyScript and TypeScript.
// A ping in a block is, with all numbers little-endian:
//
//   its length                      32 bits
//   its submission time             a double
//   the lengths of its two ids      16 bits each
//   client id, document id          UTF-8
//   its kind                        a text: its type, and after a newline its application if it has one
//   sections                        for each projection that reads it, the country and then that projection's fields
//   where each section starts       32 bits each, from the last projection to the first; 0 if there is none
//
// A field is an unsigned varint in which 0 means null. A text is its code: 1 more than its index among the block's
// strings. A flag is 1 or 2. A whole number from 0 up is 2 more than itself; any other number is 1 and then a double.
// An object is a true flag and its fields. A list starts with twice its length, plus 1 if a key may occur twice.

export const SUBMITTED_AT = 4
export const CLIENT_LENGTH_AT = 12
export const DOCUMENT_LENGTH_AT = 14
export const IDS_AT = 16
export const SECTION_START_BYTES = 4

export const NULL = 0
export const DOUBLE = 1
export const WHOLE = 2
/** Keeps a varint within what V8 holds as a small integer. */
export const LARGEST_WHOLE = (1 << 30) - 1 - WHOLE
