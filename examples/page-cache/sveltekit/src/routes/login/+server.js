import { redirect } from '@sveltejs/kit'

export function POST({ cookies, url }) {
  cookies.set('visitor', url.searchParams.get('name'), { path: '/' })
  redirect(303, '/shop')
}
