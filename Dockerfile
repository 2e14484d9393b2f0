# rocksdb has no prebuilt binary for linux-arm64, so on ARM build with --platform linux/amd64.
FROM node:22.20.0-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22.20.0-bookworm-slim
COPY --from=build /app/package.json /app/package.json
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/schemas /app/schemas
COPY --from=build /app/dist /app/dist
RUN ln -s /app/dist/cli.cjs /usr/local/bin/pingmill && install -d -o node -g node /data
# The user "node", by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /data
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=2m \
  CMD ["node", "-e", "fetch('http://127.0.0.1:8080/__heartbeat__').then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["pingmill"]
CMD ["serve", "--state", "state", "--out", "out", "--host", "0.0.0.0"]
