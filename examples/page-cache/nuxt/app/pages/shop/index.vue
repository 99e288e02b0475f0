<script setup>
const { data } = await useFetch('/api/teas')
</script>

<template>
  <main>
    <h1>Teas</h1>
    <ul>
      <li v-for="{ id, name, price } in data.teas" :key="id">
        <NuxtLink :to="`/shop/${id}`" no-prefetch>{{ name }}</NuxtLink> €{{ price }}
      </li>
    </ul>
    <p id="serial">{{ data.serial }}</p>
  </main>
</template>
