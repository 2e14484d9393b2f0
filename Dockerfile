# For linux/amd64 and linux/arm64.
FROM node:26-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:26-bookworm-slim
COPY --from=build /app/package.json /app/package.json
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/schemas /app/schemas
COPY --from=build /app/docs /app/docs
COPY --from=build /app/dist /app/dist
COPY --from=build /app/scripts/container /app/container
RUN ln -s /app/dist/cli.cjs /usr/local/bin/pingmill && install -d -o node -g node /data
# The user "node", by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /data
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=2m CMD ["node", "/app/container/health.js"]
ENTRYPOINT ["sh", "/app/container/start.sh"]
