# docker compose up --scale client=4
# The variables are described in docs/clusters.md.

x-node: &node
  build: .
  init: true
  environment:
    # The server's container makes the token, and the clients wait for it. It is never printed.
    PARETOLAB_TOKEN_FILE: /token/token

services:
  server:
    <<: *node
    user: "${HOST_UID:-0}:${HOST_GID:-0}"
    # It becomes whoever owns ./runs, so that it can write there and the results are theirs.
    entrypoint:
      - sh
      - -ec
      - |
        if [ ! -s /token/token ]; then
          od -An -N20 -w20 -tx1 /dev/urandom | tr -d ' ' >/token/new && mv /token/new /token/token
        fi
        [ "$$(id -u)" = 0 ] || exec "$$@"
        exec setpriv --reuid "$$(stat -c %u /runs)" --regid "$$(stat -c %g /runs)" --clear-groups "$$@"
      - sh
    # The same command continues the run, so a restarted server resumes.
    command: >-
      paretolab ${JOB:-server} ${PROBLEM:-cantilever} --bind 0.0.0.0:5555 --no-announce
      --evaluations ${EVALUATIONS:-10000} --out /runs/${RUN:-compose} ${OPTIONS:-}
    restart: "on-failure:3"
    working_dir: /problem
    volumes:
      - token:/token
      - ./runs:/runs
      - ${PROBLEM_DIR:-./examples}:/problem:ro

  client:
    <<: *node
    command: paretolab client server:5555 --slots 1 --once --give-up 60
    volumes:
      - token:/token:ro

volumes:
  token:
