-- The link table at version 1, with rows. Never edit this file: a new version adds its own.
CREATE TABLE users (id BIGINT AUTO_INCREMENT PRIMARY KEY, email VARCHAR(255) UNIQUE, ven_user_id VARCHAR(255) UNIQUE);

CREATE TABLE IF NOT EXISTS `ssobridge_versions` (
  component VARBINARY(128) NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (component, version)
);

CREATE TABLE IF NOT EXISTS `users_sso_links` (
  source VARBINARY(512) NOT NULL,
  subject VARBINARY(255) NOT NULL,
  tenant VARBINARY(255) NOT NULL DEFAULT '',
  PRIMARY KEY (subject, source, tenant),
  UNIQUE (user_id, source)
) ENGINE = InnoDB SELECT '' AS source, '' AS subject, '' AS tenant, `id` AS user_id FROM `users` WHERE FALSE;

ALTER TABLE `users_sso_links` ADD FOREIGN KEY (user_id) REFERENCES `users` (`id`) ON DELETE CASCADE ON UPDATE CASCADE;

INSERT INTO `ssobridge_versions` (component, version) VALUES ('sqldir:users_sso_links', 1) ON DUPLICATE KEY UPDATE version = version;

INSERT INTO users (email, ven_user_id) VALUES ('one@example.test', 'auth-1'), ('two@example.test', NULL);

INSERT INTO users_sso_links (source, subject, tenant, user_id) VALUES
  ('https://idp.example.test', 'Subject-1', '', '1'),
  ('https://second.example.test', 'Subject-1', '', '2');
