export function POST({ cookies, redirect, url }) {
  cookies.set('visitor', url.searchParams.get('name'), { httpOnly: true, path: '/' })
  return redirect('/shop', 303)
}
