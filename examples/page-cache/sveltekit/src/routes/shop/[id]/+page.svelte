<script>
  const { data } = $props()
</script>

<h1>{data.tea.name}</h1>
<p id="serial">{data.serial}</p>
