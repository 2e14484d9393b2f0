import type { Window } from '../api/period.js'

export interface WindowState<State = unknown> {
  readonly window: Window
  state: State
}

export interface Span<State> {
  readonly state: State
  readonly from: Window
  /** Not included. */
  readonly until: Window
}

/** Which state stands when, if each may stand for `days` from its own window. `states` are in window order, and before `end`. */
export function spansOf<State>(
  states: readonly WindowState<State>[],
  days: number,
  prefer: (a: State, b: State) => State,
  end: Window = Number.POSITIVE_INFINITY,
): Span<State>[] {
  const spans: Span<State>[] = []
  // Each is preferred to those after it, which wait for it to lapse.
  const waiting: WindowState<State>[] = []
  let from = 0

  const standUntil = (limit: Window): void => {
    while (waiting.length > 0 && from < limit) {
      const lapses = waiting[0].window + days
      const until = Math.min(lapses, limit)
      spans.push({ state: waiting[0].state, from, until })
      from = until
      if (until === lapses) waiting.shift()
    }
  }

  for (const next of states) {
    standUntil(next.window)
    from = next.window
    while (waiting.length > 0 && prefer(waiting[waiting.length - 1].state, next.state) === next.state) waiting.pop()
    waiting.push(next)
  }
  standUntil(end)
  return spans
}
