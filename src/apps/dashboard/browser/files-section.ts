import { counted } from '../../../util/text.js'
import type { FileList } from '../shapes.js'
import { type Child, el, region, type View } from './dom.js'
import { count, size } from './format.js'
import { badge, section, table } from './parts.js'

/** `base` leads from the page to the output folder. */
export function filesSection(base: string): View<FileList> {
  const link = (path: string): HTMLElement =>
    el('a', { href: base + path.split('/').map(encodeURIComponent).join('/'), download: true }, path)

  function output({ name, count: files, bytes, latest }: FileList['outputs'][number]): HTMLElement {
    const rows = latest.map((file) => [
      [link(file.path), ' ', !file.final && badge('open')],
      count(file.rows),
      size(file.bytes),
      String(file.revision),
    ])
    return el(
      'details',
      { class: 'output', 'data-name': name },
      el('summary', {}, name, el('span', { class: 'note' }, `${counted(files, 'file')}, ${size(bytes)}`)),
      table(`Files of ${name}`, ['File', 'Rows', 'Size', 'Revision'], rows),
      files > latest.length && el('p', { class: 'note' }, `These are the latest ${latest.length}.`),
    )
  }

  const list = region(el('div', { class: 'card' }), ({ outputs }: FileList): Child => {
    element.hidden = outputs.length === 0
    return [
      outputs.map(output),
      el('p', { class: 'note manifest' }, link('manifest.json'), ' lists every file, with its SHA-256.'),
    ]
  })
  const about = el('p', { class: 'note' }, 'The files that each output has written.')
  const element = section('files', 'Files', null, about, list.element)
  element.hidden = true
  return { element, show: list.show }
}
