// Requests to the server. Addresses are relative, and so carry the token.

async function request(parts, options) {
  let response;
  try {
    response = await fetch(parts.map(encodeURIComponent).join("/"), options);
  } catch {
    throw new Error("The server does not answer. Is `ictus review` still running?");
  }
  if (!response.ok) {
    const content = await response.json();
    throw Object.assign(new Error(content.error), { revision: content.revision });
  }
  return response;
}

export const listCases = async () => (await request(["cases"])).json();
export const readCase = async (name) => (await request(["cases", name])).json();
export const readFoci = async (name) => (await request(["cases", name, "lesion", "foci"])).json();
export const readVoxels = async (...parts) => (await request(["cases", ...parts])).arrayBuffer();

export async function saveCase(name, content) {
  const headers = { "Content-Type": "application/json" };
  return (await request(["cases", name], { method: "POST", headers, body: JSON.stringify(content) })).json();
}
