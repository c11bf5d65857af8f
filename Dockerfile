FROM node:24-bookworm-slim AS build
RUN apt-get update && apt-get install -y --no-install-recommends g++ libkrb5-dev make python3
WORKDIR /opt/gatehouse
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
# The one install script, run against the headers that come with Node, so that it downloads nothing.
RUN cd node_modules/kerberos \
  && node "$(npm root --global)/npm/node_modules/node-gyp/bin/node-gyp.js" rebuild --nodedir="$(dirname "$(command -v node)")/.."
COPY tsconfig.json build.js LICENSE ./
COPY src src
COPY views views
COPY config config
COPY examples/spa examples/spa
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund && rm -r src dist/.tsbuildinfo

FROM node:24-bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates libgssapi-krb5-2 \
  && rm -r /var/lib/apt/lists/* \
  && install -d -o node -g node -m 700 /var/lib/gatehouse \
  && ln -s /opt/gatehouse/dist/bin/gatehouse.cjs /usr/local/bin/gatehouse
COPY --from=build /opt/gatehouse /opt/gatehouse
ENV NODE_ENV=production GATEHOUSE_CONFIG=/etc/gatehouse/gatehouse.yaml
ENV NODE_OPTIONS=--max-semi-space-size=8 MALLOC_ARENA_MAX=2
USER node
VOLUME /var/lib/gatehouse
EXPOSE 4000
ENTRYPOINT ["gatehouse"]
CMD ["serve"]
