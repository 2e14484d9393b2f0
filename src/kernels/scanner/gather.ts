// Makes a block of its pings, which lie among those of other blocks, each linked to the one that came before it.
import { CLIENT_LENGTH_AT, IDS_AT } from './block-layout'
import { LINK_BYTES } from './layout'
import { byteAt } from './syntax'

/** Stands in for a ping, so that the first of a list is linked like any other. */
const LIST_HEAD = memory.data(LINK_BYTES, 4) + LINK_BYTES

/** The latest ping that the sort has not reached. */
let unsorted: usize = 0

function linkOf(ping: usize): usize {
  return load<u32>(ping - LINK_BYTES)
}

function link(ping: usize, other: usize): void {
  store<u32>(ping - LINK_BYTES, other)
}

/** Whether the client id of `a` is before that of `b`, by their bytes. */
function precedes(a: usize, b: usize): bool {
  const lengthOfA = <usize>load<u16>(a, CLIENT_LENGTH_AT)
  const lengthOfB = <usize>load<u16>(b, CLIENT_LENGTH_AT)
  const shorter = min(lengthOfA, lengthOfB)
  for (let at: usize = 0; at < shorter; at += 16) {
    const same = <usize>ctz(~i8x16.bitmask(i8x16.eq(v128.load(a + at, IDS_AT), v128.load(b + at, IDS_AT))))
    if (same < 16 && at + same < shorter) return byteAt(a + IDS_AT + at + same) < byteAt(b + IDS_AT + at + same)
  }
  return lengthOfA < lengthOfB
}

/** A merge sort of the next `count` pings. It gives the first, and each is then linked to the one after it. */
function sort(count: i32, byClient: bool): usize {
  if (count === 1) {
    const ping = unsorted
    unsorted = linkOf(ping)
    link(ping, 0)
    return ping
  }
  let later = sort(count >> 1, byClient)
  let earlier = sort(count - (count >> 1), byClient)
  let last = LIST_HEAD
  while (earlier && later) {
    const next = byClient && inline.always(precedes(later, earlier)) ? later : earlier
    if (next === later) later = linkOf(next)
    else earlier = linkOf(next)
    link(last, next)
    last = next
  }
  link(last, earlier | later)
  return linkOf(LIST_HEAD)
}

/** Copies the `count` pings that end with `last` to `at`, by client or in input order, and gives the address after them. */
export function gather(at: usize, last: usize, count: i32, byClient: bool): usize {
  unsorted = last
  for (let ping = sort(count, byClient); ping; ping = linkOf(ping)) {
    const length = <usize>load<u32>(ping)
    for (let copied: usize = 0; copied < length; copied += 16) v128.store(at + copied, v128.load(ping + copied))
    at += length
  }
  return at
}
