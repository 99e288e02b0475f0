import { readCms } from '../../../cms.js'

async function readRemote(id) {
  'use cache: remote'
  return readCms(id)
}

export async function GET(request) {
  return new Response(`<main>${await readRemote(request.nextUrl.searchParams.get('id'))}</main>`)
}
