import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratch } from './scratch.js'

/**
 * The file of a topology `seen`, which counts main pings by day under one `label`, times `factor`, and has a row for each
 * client. The label and the file's `column` are in a file that it imports. `inFold` and `inFiles` are code that those run first.
 */
export function countingTopology({
  label = 'old',
  factor = 1,
  column = 'pings',
  type = 'main',
  inFold = '',
  inFiles = '',
} = {}) {
  const folder = scratch()
  writeFileSync(join(folder, 'names.ts'), `export const [label, column] = ${JSON.stringify([label, column])}`)
  const code = `
    import { clientTable, csv, days, defineTopology, groupTable } from 'pingmill'
    import { column, label } from './names.js'
    const schema = (name) => ({ type: 'record', name, fields: [{ name: 'pings', type: 'int' }] })
    const seen = groupTable({
      name: 'seen',
      by: ['label'],
      sums: ['n'],
      contributes: (n) => [[{ label }, { n }]],
      schema: schema('Seen'),
      value: ({ n }) => ({ pings: n * ${factor} }),
    })
    const clients = clientTable({ name: 'seen-clients', schema: schema('SeenClient'), record: (pings) => ({ pings }) })
    const files = ({ name, rows }) => {
      ${inFiles}
      return [csv('seen/' + name + '.csv', ['label', column], rows(seen).map(({ key, value }) => ({ ...key, [column]: value.pings })))]
    }
    export default defineTopology({
      name: 'seen',
      reads: [{ type: '${type}' }],
      fields: {},
      period: days(),
      state: 'int',
      fold: (n) => { ${inFold}; return (n ?? 0) + 1 },
      tables: [seen, clients],
      outputs: [{ name: 'seen', period: days(), reads: [seen, clients], files }],
    })`
  writeFileSync(join(folder, 'seen.ts'), code)
  return join(folder, 'seen.ts')
}
