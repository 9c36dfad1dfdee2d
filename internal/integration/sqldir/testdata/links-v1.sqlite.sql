-- The link table at version 1, with rows. Never edit this file: a new version adds its own.
CREATE TABLE users (id INTEGER PRIMARY KEY, email VARCHAR(255) UNIQUE, ven_user_id VARCHAR(255) UNIQUE);

CREATE TABLE IF NOT EXISTS `ssobridge_versions` (
  component TEXT NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (component, version)
);

CREATE TABLE IF NOT EXISTS `users_sso_links` (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL,
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source)
);

CREATE TRIGGER IF NOT EXISTS `users_sso_links_delete` AFTER delete ON `users`
BEGIN DELETE FROM `users_sso_links` WHERE user_id = CAST(OLD.`id` AS TEXT); END;

CREATE TRIGGER IF NOT EXISTS `users_sso_links_insert` AFTER insert ON `users`
BEGIN DELETE FROM `users_sso_links` WHERE user_id = CAST(NEW.`id` AS TEXT); END;

INSERT INTO `ssobridge_versions` (component, version) VALUES ('sqldir:users_sso_links', 1) ON CONFLICT DO NOTHING;

INSERT INTO users (email, ven_user_id) VALUES ('one@example.test', 'auth-1'), ('two@example.test', NULL);

INSERT INTO users_sso_links (source, subject, tenant, user_id) VALUES
  ('https://idp.example.test', 'Subject-1', '', '1'),
  ('https://second.example.test', 'Subject-1', '', '2');
