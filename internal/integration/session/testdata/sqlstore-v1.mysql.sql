CREATE TABLE IF NOT EXISTS `ssobridge_versions` (
  component VARBINARY(128) NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (component, version)
);

CREATE TABLE IF NOT EXISTS `ssobridge_records` (
  record_key VARBINARY(200) NOT NULL PRIMARY KEY,
  expires BIGINT NOT NULL,
  tally BIGINT NOT NULL,
  data LONGBLOB NOT NULL,
  INDEX (expires)
) ENGINE=InnoDB;

CREATE TABLE IF NOT EXISTS `ssobridge_records_owners` (
  owner VARBINARY(200) NOT NULL,
  record_key VARBINARY(200) NOT NULL,
  PRIMARY KEY (owner, record_key),
  INDEX (record_key),
  FOREIGN KEY (record_key) REFERENCES `ssobridge_records` (record_key) ON DELETE CASCADE
) ENGINE=InnoDB;

INSERT INTO `ssobridge_versions` (component, version) VALUES ('sqlstore:ssobridge_records', 1) ON DUPLICATE KEY UPDATE version = version;

INSERT INTO ssobridge_records (record_key, expires, tally, data) VALUES
  ('session', 7258118400000, 2, X'610062'),
  ('mark', 7258118400000, 0, X''),
  ('counter', 7258118400000, 7, X''),
  ('expired', 1700000000000, 0, X'6f6c64');

INSERT INTO ssobridge_records_owners (owner, record_key) VALUES
  ('user', 'session'),
  ('sid', 'session'),
  ('user', 'expired');
