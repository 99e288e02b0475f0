<script setup>
const { data } = await useFetch('/api/teas', { query: { id: useRoute().params.id } })
if (!data.value.tea) throw createError({ statusCode: 404 })
</script>

<template>
  <main>
    <h1>{{ data.tea.name }}</h1>
    <p id="serial">{{ data.serial }}</p>
  </main>
</template>
