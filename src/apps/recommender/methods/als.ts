import type { Factors } from '../als/fit.js'
import { type Kernel, roundUp, widthOf } from '../kernel.js'
import type { Scorer } from '../scoring.js'

/** Both ways to score a client who was not in the fit. They hold on to what they allocate in the kernel. */
export function alsScorers(kernel: Kernel, learned: Factors): Record<'als' | 'als-sum', Scorer> {
  const factors = learned.eigenvalues.length
  const addonCount = learned.rows.length / factors
  const width = widthOf(factors)
  const stride = 4 * width

  const rows = kernel.allocate(Float32Array, roundUp(addonCount, 4) * width)
  for (let addon = 0; addon < addonCount; addon++) {
    rows.set(learned.rows.subarray(addon * factors, (addon + 1) * factors), addon * width)
  }
  const eigenvalues = kernel.allocate(Float32Array, width)
  eigenvalues.set(learned.eigenvalues)
  const scales = kernel.allocate(Float32Array, addonCount).fill(1)
  const list = kernel.allocate(Uint32Array, addonCount)
  const client = kernel.allocate(Float32Array, width)
  const scores = kernel.allocate(Float32Array, roundUp(addonCount, 4)).subarray(0, addonCount)
  const scratch = kernel.allocateScratch(factors)
  const { holdFixed, solveRow, multiplyRows } = kernel.routines

  const scoreClient = (): Float32Array => {
    multiplyRows(scores.byteOffset, rows.byteOffset, addonCount, client.byteOffset, stride)
    return scores
  }
  return {
    als(installed): Float32Array {
      list.set(installed)
      holdFixed(rows.byteOffset, scales.byteOffset, eigenvalues.byteOffset, 0, stride, learned.lambda, scratch)
      solveRow(client.byteOffset, 1, list.byteOffset, installed.length)
      return scoreClient()
    },
    'als-sum'(installed): Float32Array {
      client.fill(0)
      for (const addon of installed) for (let i = 0; i < factors; i++) client[i] += rows[addon * width + i]
      return scoreClient()
    },
  }
}
