# docker compose up --scale client=4
# The variables are described in docs/clusters.md.

x-node: &node
  build: .
  init: true
  user: "${HOST_UID:-1000}:${HOST_GID:-1000}"
  environment:
    # The server generates the token here, and the clients wait for it.
    # Only its owner can read it, so each user id has its own.
    PARETOLAB_TOKEN_FILE: /token/token-${HOST_UID:-1000}

services:
  server:
    <<: *node
    # The same command continues the run, so a restarted server resumes.
    command: >-
      paretolab ${JOB:-server} ${PROBLEM:-cantilever} --bind 0.0.0.0:5555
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
