#include "daemon/payload/patch.h"

#include "daemon/store/store.h"

/* Where a piece's items lie in the joined text, without the brackets or the commas around them. */
struct extent {
    uint64_t source;
    uint32_t start[2]; /* by enum patch_unit */
    uint32_t end[2];
};

void patch_remember(struct entry *entry, struct slice name, const struct rope *rope) {
    struct store *store = entry->store;
    AUTO_COMPUTED(manifest);
    AUTO_BUFFER(extents);
    if (!entry->family || memo_peek(store, &entry->family->memos, name, &manifest)) {
        return;
    }
    blob_begin(&extents);
    struct extent extent = {0};
    for (size_t i = 0; i < rope->count; i++) {
        const struct piece *piece = &rope->pieces[i];
        uint32_t start = extent.end[PATCH_BYTES] + 1;
        uint32_t row = extent.end[PATCH_ROWS];
        extent = (struct extent){piece->source,
                                 {start, row},
                                 {start + (uint32_t)piece->text->size - 2, row + piece->rows}};
        buffer_append(&extents, (struct slice){(const char *)&extent, sizeof extent});
    }
    struct fault ignored;
    manifest.text = blob_finish(&store->memory, MEMORY_MEMOS, &extents, &ignored);
    if (manifest.text) {
        family_keep(entry, name, &manifest);
    }
}

/* A blob's bytes are not aligned. */
static struct extent extent_at(const struct blob *manifest, size_t index) {
    struct extent extent;
    memcpy(&extent, manifest->data + index * sizeof extent, sizeof extent);
    return extent;
}

bool patch_write(struct nest *map, struct entry *entry, struct slice base, const struct rope *rope,
                 enum patch_unit unit) {
    AUTO_COMPUTED(manifest);
    if (!entry->family || !memo_peek(entry->store, &entry->family->memos, base, &manifest)) {
        return false;
    }
    size_t count = manifest.text->size / sizeof(struct extent);
    AUTO_SOURCE_INDEX(index);
    for (size_t i = 0; i < count; i++) {
        source_index_add(&index, extent_at(manifest.text, i).source);
    }
    source_index_sort(&index);
    struct nest patch = pack_array(nest_field(map, "patch"));
    for (size_t i = 0; i < rope->count; i++) {
        size_t first;
        if (!source_index_find(&index, rope->pieces[i].source, &first)) {
            pack_blob(nest_item(&patch), rope->pieces[i].text);
            continue;
        }
        size_t last = first;
        while (i + 1 < rope->count && last + 1 < count &&
               rope->pieces[i + 1].source == extent_at(manifest.text, last + 1).source) {
            i++;
            last++;
        }
        pack_array_header(nest_item(&patch), 2);
        pack_uint(patch.out, extent_at(manifest.text, first).start[unit]);
        pack_uint(patch.out, extent_at(manifest.text, last).end[unit]);
    }
    return true;
}
