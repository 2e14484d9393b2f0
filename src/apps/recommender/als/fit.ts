import { type Kernel, widthOf } from '../kernel.js'
import { countOf, type Population } from '../lists.js'
import { workOn } from './steps.js'
import { type AlsSettings, createWorkspace, type Workspace } from './workspace.js'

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
