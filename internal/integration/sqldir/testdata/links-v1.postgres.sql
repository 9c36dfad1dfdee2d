-- The link table at version 1, with rows. Never edit this file: a new version adds its own.
CREATE TABLE users (id BIGSERIAL PRIMARY KEY, email VARCHAR(255) UNIQUE, ven_user_id VARCHAR(255) UNIQUE);

CREATE TABLE IF NOT EXISTS "ssobridge_versions" (
  component TEXT NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (component, version)
);

CREATE TABLE "users_sso_links" AS SELECT "id" AS user_id FROM "users" WITH NO DATA;

ALTER TABLE "users_sso_links"
  ALTER COLUMN user_id SET NOT NULL,
  ADD COLUMN source TEXT COLLATE "C" NOT NULL,
  ADD COLUMN subject TEXT COLLATE "C" NOT NULL,
  ADD COLUMN tenant TEXT COLLATE "C" NOT NULL DEFAULT '',
  ADD PRIMARY KEY (subject, source, tenant),
  ADD UNIQUE (user_id, source),
  ADD FOREIGN KEY (user_id) REFERENCES "users" ("id") ON DELETE CASCADE ON UPDATE CASCADE;

INSERT INTO "ssobridge_versions" (component, version) VALUES ('sqldir:users_sso_links', 1) ON CONFLICT DO NOTHING;

INSERT INTO users (email, ven_user_id) VALUES ('one@example.test', 'auth-1'), ('two@example.test', NULL);

INSERT INTO users_sso_links (source, subject, tenant, user_id) VALUES
  ('https://idp.example.test', 'Subject-1', '', '1'),
  ('https://second.example.test', 'Subject-1', '', '2');
