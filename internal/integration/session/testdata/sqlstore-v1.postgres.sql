CREATE TABLE IF NOT EXISTS "ssobridge_versions" (
  component TEXT NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (component, version)
);

CREATE TABLE IF NOT EXISTS "ssobridge_records" (
  record_key TEXT COLLATE "C" PRIMARY KEY,
  expires BIGINT NOT NULL,
  tally BIGINT NOT NULL,
  data BYTEA NOT NULL
);

CREATE TABLE IF NOT EXISTS "ssobridge_records_owners" (
  owner TEXT COLLATE "C" NOT NULL,
  record_key TEXT COLLATE "C" NOT NULL REFERENCES "ssobridge_records" ON DELETE CASCADE,
  PRIMARY KEY (owner, record_key)
);

CREATE INDEX IF NOT EXISTS "ssobridge_records_expires" ON "ssobridge_records" ("expires");

CREATE INDEX IF NOT EXISTS "ssobridge_records_owners_key" ON "ssobridge_records_owners" ("record_key");

INSERT INTO "ssobridge_versions" (component, version) VALUES ('sqlstore:ssobridge_records', 1) ON CONFLICT DO NOTHING;

INSERT INTO ssobridge_records (record_key, expires, tally, data) VALUES
  ('session', 7258118400000, 2, '\x610062'),
  ('mark', 7258118400000, 0, '\x'),
  ('counter', 7258118400000, 7, '\x'),
  ('expired', 1700000000000, 0, '\x6f6c64');

INSERT INTO ssobridge_records_owners (owner, record_key) VALUES
  ('user', 'session'),
  ('sid', 'session'),
  ('user', 'expired');
