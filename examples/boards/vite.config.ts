import { defineConfig } from "vite";

const gauze = "http://127.0.0.1:4000";

// `npm run dev` passes the API's routes on, so the page needs no CORS.
export default defineConfig({
  server: { proxy: { "/system": { target: gauze, ws: true }, "/environment": gauze } },
});
