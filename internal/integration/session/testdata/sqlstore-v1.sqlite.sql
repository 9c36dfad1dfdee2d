CREATE TABLE IF NOT EXISTS `ssobridge_versions` (
  component TEXT NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (component, version)
);

CREATE TABLE IF NOT EXISTS `ssobridge_records` (
  record_key TEXT NOT NULL PRIMARY KEY,
  expires INTEGER NOT NULL,
  tally INTEGER NOT NULL,
  data BLOB NOT NULL
);

CREATE TABLE IF NOT EXISTS `ssobridge_records_owners` (
  owner TEXT NOT NULL,
  record_key TEXT NOT NULL,
  PRIMARY KEY (owner, record_key)
) WITHOUT ROWID;

CREATE TRIGGER IF NOT EXISTS `ssobridge_records_disown` AFTER DELETE ON `ssobridge_records` BEGIN DELETE FROM `ssobridge_records_owners` WHERE record_key = OLD.record_key; END;

CREATE INDEX IF NOT EXISTS `ssobridge_records_expires` ON `ssobridge_records` (`expires`);

CREATE INDEX IF NOT EXISTS `ssobridge_records_owners_key` ON `ssobridge_records_owners` (`record_key`);

INSERT INTO `ssobridge_versions` (component, version) VALUES ('sqlstore:ssobridge_records', 1) ON CONFLICT DO NOTHING;

INSERT INTO ssobridge_records (record_key, expires, tally, data) VALUES
  ('session', 7258118400000, 2, X'610062'),
  ('mark', 7258118400000, 0, X''),
  ('counter', 7258118400000, 7, X''),
  ('expired', 1700000000000, 0, X'6f6c64');

INSERT INTO ssobridge_records_owners (owner, record_key) VALUES
  ('user', 'session'),
  ('sid', 'session'),
  ('user', 'expired');
