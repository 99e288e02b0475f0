export default async function refresh(request, response) {
  await response.revalidate(request.query.path)
  response.status(204).end()
}
