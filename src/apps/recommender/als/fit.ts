import { type Kernel, widthOf } from '../kernel.js'
import { countOf, type Population } from '../lists.js'
import { type AlsSettings, createWorkspace, gramPartsOf, type Side, type Workspace } from './workspace.js'

type SideName = 'clients' | 'addons'

/** Steps run one after another; the parts of a step may run at once, in any order. */
interface Step {
  readonly action: 'gram' | 'diagonalise' | 'rotate' | 'solve'
  /** The side that is held fixed. `solve` writes the other. */
  readonly fixed: SideName
  readonly parts: number
}

/** A solve step has many parts, because the most installed add-on alone can be a tenth of it. */
const SOLVE_PARTS = 256
/** Solving a row outside the eigenbasis costs about as much as rotating this many into it. */
const ROTATIONS_PER_SOLVE = 16

const otherThan = (side: SideName): SideName => (side === 'clients' ? 'addons' : 'clients')

function isWorthRotating(space: Workspace, fixed: SideName): boolean {
  return countOf(space[fixed]) <= ROTATIONS_PER_SOLVE * countOf(space[otherThan(fixed)])
}

/** The steps of a whole fit. They leave the add-ons in their eigenbasis, ready for fold-in. */
function stepsOf(space: Workspace): Step[] {
  const prepare = (fixed: SideName, rotate: boolean): Step[] => {
    const parts = gramPartsOf(space[fixed])
    const steps: Step[] = [
      { action: 'gram', fixed, parts },
      { action: 'diagonalise', fixed, parts: 1 },
    ]
    return rotate ? [...steps, { action: 'rotate', fixed, parts }] : steps
  }
  const iteration = (['addons', 'clients'] as const).flatMap((fixed): Step[] => [
    ...prepare(fixed, isWorthRotating(space, fixed)),
    { action: 'solve', fixed, parts: SOLVE_PARTS },
  ])
  return [...Array.from({ length: space.iterations }, () => iteration).flat(), ...prepare('addons', true)]
}

/** Takes parts until the fit is done. One thread can do them all, and others may join it at any time. */
export function workOn(kernel: Kernel, space: Workspace, thread: number): void {
  const { taken, done } = space
  stepsOf(space).forEach((step, index) => {
    for (let part = Atomics.add(taken, index, 1); part < step.parts; part = Atomics.add(taken, index, 1)) {
      runPart(kernel, space, step, part, thread)
      if (Atomics.add(done, index, 1) === step.parts - 1) Atomics.notify(done, index)
    }
    for (let parts = Atomics.load(done, index); parts < step.parts; parts = Atomics.load(done, index)) {
      Atomics.wait(done, index, parts)
    }
  })
}

function runPart(kernel: Kernel, space: Workspace, step: Step, part: number, thread: number): void {
  const { factors, grams, basis } = space
  const stride = 4 * widthOf(factors)
  const scratch = space.scratch[thread]
  const fixed = space[step.fixed]
  if (step.action === 'diagonalise') {
    diagonalise(kernel, space, gramPartsOf(fixed), scratch)
  } else if (step.action === 'solve') {
    const q = isWorthRotating(space, step.fixed) ? 0 : basis.byteOffset
    const { rows, scales } = fixed
    kernel.routines.holdFixed(
      rows.byteOffset,
      scales.byteOffset,
      space.eigenvalues.byteOffset,
      q,
      stride,
      space.lambda,
      scratch,
    )
    solveRows(kernel, space[otherThan(step.fixed)], part, stride)
  } else {
    const fours = Math.ceil(countOf(fixed) / 4)
    const [first, end] = [part, part + 1].map((edge) => 4 * Math.floor((fours * edge) / step.parts))
    const rows = fixed.rows.byteOffset + first * stride
    if (step.action === 'gram')
      kernel.routines.addGram(grams[part].fill(0).byteOffset, rows, end - first, factors, stride)
    else kernel.routines.rotateRows(rows, end - first, basis.byteOffset, factors, stride, scratch)
  }
}

function solveRows(kernel: Kernel, side: Side, part: number, stride: number): void {
  const { starts, scales } = side
  const rows = side.rows.byteOffset
  const members = side.members.byteOffset
  const [first, end] = [part, part + 1].map((edge) => Math.ceil((countOf(side) * edge) / SOLVE_PARTS))
  for (let row = first; row < end; row++) {
    kernel.routines.solveRow(rows + row * stride, scales[row], members + 4 * starts[row], starts[row + 1] - starts[row])
  }
}

function diagonalise(kernel: Kernel, space: Workspace, parts: number, scratch: number): void {
  const { factors, grams, gram, eigenvectors, eigenvalues, basis } = space
  const width = widthOf(factors)
  for (let i = 0; i < factors; i++) {
    for (let j = 0; j <= i; j++) {
      let sum = 0
      for (let part = 0; part < parts; part++) sum += grams[part][i * width + j]
      gram[i * factors + j] = gram[j * factors + i] = sum
    }
  }
  kernel.routines.diagonalise(gram.byteOffset, factors, eigenvectors.byteOffset, scratch)
  for (let i = 0; i < factors; i++) {
    eigenvalues[i] = Math.max(0, gram[i * factors + i])
    for (let j = 0; j < factors; j++) basis[j * width + i] = eigenvectors[i * factors + j]
  }
}

/** What ALS learns of the add-ons: a matrix Y with a row for each, turned so that Y'Y is diagonal. */
export interface Factors {
  readonly lambda: number
  /** The diagonal of Y'Y, one for each factor. */
  readonly eigenvalues: Float32Array
  readonly rows: Float32Array
}

/** Copies the result out of a workspace whose steps have all run. */
export function factorsOf({ addons, factors, eigenvalues, lambda }: Workspace): Factors {
  const width = widthOf(factors)
  const rows = new Float32Array(countOf(addons) * factors)
  for (let addon = 0; addon < countOf(addons); addon++) {
    rows.set(addons.rows.subarray(addon * width, addon * width + factors), addon * factors)
  }
  return { lambda, eigenvalues: eigenvalues.slice(0, factors), rows }
}

export function firstRowsOf(factors: Factors, addonCount: number): Factors {
  return { ...factors, rows: factors.rows.slice(0, addonCount * factors.eigenvalues.length) }
}

/** Fits on the calling thread. */
export function fitAls(kernel: Kernel, population: Population, settings: AlsSettings): Factors {
  return kernel.borrow(() => {
    const space = createWorkspace(kernel, population, settings, 1)
    workOn(kernel, space, 0)
    return factorsOf(space)
  })
}
