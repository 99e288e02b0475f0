<script setup>
onMounted(() => (document.body.dataset.ready = 1))
</script>

<template>
  <NuxtPage />
</template>
