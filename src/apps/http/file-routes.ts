import type { FastifyInstance } from 'fastify'
import type { Destination } from '../../sinks/destination.js'
import { listedFiles, MANIFEST_PATH, type ManifestEntry } from '../../sinks/manifest.js'
import { filesByOutput } from '../dashboard/file-list.js'
import { HttpError } from './requests.js'

const MANIFEST_KEPT_MS = 2000

/** Serves what the manifest lists and nothing else, since the folder may hold anything. */
export function addFileRoutes(app: FastifyInstance, destination: Destination | undefined): void {
  let cached: { readonly at: number; readonly files: Promise<readonly ManifestEntry[]> } | undefined
  const listed = (): Promise<readonly ManifestEntry[]> => {
    if (!cached || performance.now() - cached.at > MANIFEST_KEPT_MS)
      cached = { at: performance.now(), files: destination ? listedFiles(destination) : Promise.resolve([]) }
    return cached.files
  }

  app.get('/api/views/files', async () => filesByOutput(await listed()))

  app.get<{ Params: { '*': string } }>('/files/*', async (request, reply) => {
    const path = request.params['*']
    const isListed = path === MANIFEST_PATH || (await listed()).some((file) => file.path === path)
    const content = isListed && (await destination?.read(path))
    if (!content) throw new HttpError(404, `${MANIFEST_PATH} lists no file ${JSON.stringify(path)}`)
    // The whole path, since every Parquet file has the same name.
    const name = path.replace(/[^\w.=-]/g, '_')
    return reply
      .header('content-disposition', `attachment; filename="${name}"`)
      .type('application/octet-stream')
      .send(content)
  })
}
