import type { Model } from './model.js'
import { encodeModel } from './model-codec.js'
import { taarExports } from './taar.js'

export interface ModelFile {
  /** From the top of the output folder. */
  readonly path: string
  readonly bytes: Uint8Array
}

export const MODEL_FOLDER = 'recommender'
/** All that `recommend` reads, so that one rename replaces it and no reader can meet half of each of two models. */
export const MODEL_FILE = 'model.json.gz'

/** The model comes last: once it is there, so are the files made with it. */
export function filesOf(model: Model): ModelFile[] {
  const { itemMatrix, addonMapping } = taarExports(model.addons, model.factors.rows)
  const encoder = new TextEncoder()
  return Object.entries({
    'addon_mapping.json': encoder.encode(`${JSON.stringify(addonMapping)}\n`),
    'item_matrix.json': encoder.encode(`${JSON.stringify(itemMatrix)}\n`),
    'report.json': encoder.encode(`${JSON.stringify(model.report, null, 2)}\n`),
    [MODEL_FILE]: encodeModel(model),
  }).map(([name, bytes]) => ({ path: `${MODEL_FOLDER}/${name}`, bytes }))
}
