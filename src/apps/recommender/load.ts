import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { causeOf, codeOf, PingmillError } from '../../util/errors.js'
import { decodeModel } from './model-codec.js'
import { MODEL_FILE, MODEL_FOLDER } from './model-files.js'
import { Recommender, type ServingOptions } from './recommender.js'

export class MissingModelError extends PingmillError {
  override name = 'MissingModelError'

  constructor(folder: string) {
    super(`there is no model in ${folder}; "pingmill train --state STATE --out DIR" writes one to DIR/recommender`)
  }
}

/** Opens the bytes of a model file, which `origin` names in errors. */
export function openRecommender(bytes: Uint8Array, origin: string, options?: ServingOptions): Recommender {
  return new Recommender(decodeModel(bytes, origin), options)
}

/** Loads from a model's folder, or the output folder that holds it, or the model file itself. */
export async function loadRecommender(folder: string, options?: ServingOptions): Promise<Recommender> {
  for (const path of [join(folder, MODEL_FILE), join(folder, MODEL_FOLDER, MODEL_FILE), folder]) {
    const bytes = await readFile(path).catch((error) => {
      if (['ENOENT', 'ENOTDIR', 'EISDIR'].includes(codeOf(error) ?? '')) return undefined
      throw new PingmillError(`cannot read the model ${path}: ${causeOf(error)}`)
    })
    if (bytes) return openRecommender(bytes, path, options)
  }
  throw new MissingModelError(folder)
}
