// The textbook forms, in 64-bit floats and sharing nothing with the kernel.

export const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0)

export const rowsOf = (flat, width) =>
  Array.from({ length: flat.length / width }, (_, row) => [...flat.subarray(row * width, (row + 1) * width)])

export function gramOf(rows, size) {
  const gram = Array.from({ length: size }, () => new Array(size).fill(0))
  for (const row of rows) for (let i = 0; i < size; i++) for (let j = 0; j < size; j++) gram[i][j] += row[i] * row[j]
  return gram
}

/** Gauss-Jordan elimination, which needs no pivoting on a positive definite matrix. */
export function solveDirectly(matrix, vector) {
  const rows = matrix.map((row, i) => [...row, vector[i]])
  for (const [i, pivot] of rows.entries()) {
    for (const row of rows) {
      const factor = row === pivot ? 0 : row[i] / pivot[i]
      for (let j = i; j < row.length; j++) row[j] -= factor * pivot[j]
    }
  }
  return rows.map((row, i) => row.at(-1) / row[i])
}

/** For each list, the x of (Y'Y + Yu'Yu + lambda n I) x = 2 Yu'1. */
export function solveSide(fixed, lists, lambda) {
  const size = fixed[0].length
  const gram = gramOf(fixed, size)
  return lists.map((list) => {
    if (list.length === 0) return new Array(size).fill(0)
    const own = list.map((index) => fixed[index])
    const matrix = gramOf(own, size).map((row, i) =>
      row.map((value, j) => value + gram[i][j] + (i === j ? lambda * list.length : 0)),
    )
    const target = gram.map((_, i) => own.reduce((sum, row) => sum + 2 * row[i], 0))
    return solveDirectly(matrix, target)
  })
}

export const transposed = (lists, count) =>
  Array.from({ length: count }, (_, member) => lists.flatMap((list, index) => (list.includes(member) ? [index] : [])))

/** Hu, Koren and Volinsky's loss at alpha 1, with each row's penalty weighted by the length of its list. */
export function lossOf(clients, addons, lists, lambda) {
  let loss = 0
  for (const [index, list] of lists.entries()) {
    for (const [addon, row] of addons.entries()) {
      const predicted = dot(clients[index], row)
      if (list.includes(addon))
        loss += 2 * (1 - predicted) ** 2 + lambda * (dot(row, row) + dot(clients[index], clients[index]))
      else loss += predicted ** 2
    }
  }
  return loss
}
