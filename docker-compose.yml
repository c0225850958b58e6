# One run:          docker compose up --scale client=4
# A standing lab:   docker compose up --detach --scale pc=4 lab pc
# The variables are described in docs/recipes/clusters.md.

x-node: &node
  build: .
  init: true
  environment:
    # The server's container makes the token, and the clients wait for it. It is never printed.
    PARETOLAB_TOKEN_FILE: /token/token

services:
  server: &server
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

  lab:
    <<: *server
    profiles: [lab]
    # It leaves the PCs' token where they can read it, and they never see the full one.
    command:
      - sh
      - -ec
      - |
        paretolab token --for-pcs >/pcs-token/new && mv -f /pcs-token/new /pcs-token/token
        exec paretolab lab --out /runs/lab --bind 0.0.0.0:5555 --no-announce --dashboard 0.0.0.0:8765
    restart: unless-stopped
    ports:
      - ${LAB_ADDRESS:-127.0.0.1:5555}:5555
      - 127.0.0.1:8765:8765
    volumes:
      - token:/token
      - pcs-token:/pcs-token
      - ./runs:/runs
      - ${PROBLEM_DIR:-./examples}:/problem:ro

  pc:
    <<: *node
    profiles: [lab]
    command: paretolab client lab:5555 --slots 1
    restart: unless-stopped
    volumes:
      - pcs-token:/token:ro

volumes:
  token:
  pcs-token:
