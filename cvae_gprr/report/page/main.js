// Unpack the library and the data, and draw.

const TYPES = { f4: Float32Array, f8: Float64Array, i4: Int32Array };

function bytesOf(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

function shaped(numbers, [count, ...rest]) {
  const size = numbers.length / count;
  return rest.length ? range(count).map((i) => shaped(numbers.subarray(i * size, (i + 1) * size), rest)) : numbers;
}

function decoded(item, arrays) {
  if (Array.isArray(item)) return item.map((one) => decoded(one, arrays));
  if (item === null || typeof item !== "object") return item;
  if ("array" in item) return shaped(arrays[item.array], item.shape);
  return Object.fromEntries(Object.entries(item).map(([key, value]) => [key, decoded(value, arrays)]));
}

const library = new Blob([bytesOf(element("plotly").text)]).stream().pipeThrough(new DecompressionStream("gzip"));
document.head.append(create("script", { text: await new Response(library).text() }));

const stored = JSON.parse(element("data").text);
const data = decoded(stored.tree, stored.arrays.map(([kind, text]) => new TYPES[kind](bytesOf(text).buffer)));
const explore = data.explorer && explorer(data);

function showField(index) {
  explore?.(index);
  drawChecks(data, data.fields[index]);
}

if (data.fields.length > 1) list(element("fields"), "Field", data.fields.map(({ name }) => name), showField);
showField(0);
element("status").hidden = true;
