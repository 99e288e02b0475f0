import { error } from '@sveltejs/kit'
import { findTea } from '../../../../../backend.js'

export async function load({ params }) {
  const found = await findTea(Number(params.id))
  return found.tea ? found : error(404)
}
