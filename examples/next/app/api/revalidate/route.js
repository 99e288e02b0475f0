import { revalidatePath, revalidateTag } from 'next/cache'

// A real site must check who is asking.
export async function POST(request) {
  const { tag, path, profile = { expire: 0 } } = await request.json()
  if (tag) revalidateTag(tag, profile)
  if (path) revalidatePath(path)
  return new Response(null, { status: 204 })
}
