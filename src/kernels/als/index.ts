// Threads share this module's memory, so it keeps no data of its own there: the caller lays everything out.
export { invert } from './cholesky'
export { diagonalise } from './eigen'
export { addGram, multiplyRows, rotateRows } from './products'
export { holdFixed, solveRow } from './solve-row'
