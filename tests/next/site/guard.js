export default function guard(request) {
  if (request.nextUrl.pathname === '/guarded') return new Response('<main>guarded</main>')
}
