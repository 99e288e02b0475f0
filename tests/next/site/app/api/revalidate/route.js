import { revalidateTag } from 'next/cache'

export async function POST(request) {
  const { tag, profile = { expire: 0 } } = await request.json()
  revalidateTag(tag, profile)
  return new Response(null, { status: 204 })
}
