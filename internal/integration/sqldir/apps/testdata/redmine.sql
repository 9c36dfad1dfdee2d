CREATE TABLE users (
  id int AUTO_INCREMENT PRIMARY KEY, type varchar(255), status int NOT NULL DEFAULT 1, admin tinyint(1) NOT NULL DEFAULT 0,
  login varchar(255) NOT NULL DEFAULT '', firstname varchar(30) NOT NULL DEFAULT '', lastname varchar(255) NOT NULL DEFAULT '',
  hashed_password varchar(40) NOT NULL DEFAULT '', salt varchar(64), auth_source_id int, must_change_passwd tinyint(1) NOT NULL DEFAULT 0,
  twofa_scheme varchar(255), twofa_totp_key varchar(255), twofa_totp_last_used_at int, twofa_required tinyint(1) DEFAULT 0,
  mail_notification varchar(255) NOT NULL DEFAULT '', passwd_changed_on datetime, last_login_on datetime, created_on datetime, updated_on datetime
) COLLATE utf8mb4_general_ci;
CREATE TABLE email_addresses (
  id int AUTO_INCREMENT PRIMARY KEY, user_id int NOT NULL, address varchar(255) NOT NULL, is_default tinyint(1) NOT NULL DEFAULT 0,
  notify tinyint(1) NOT NULL DEFAULT 1, created_on datetime NOT NULL, updated_on datetime NOT NULL, INDEX (user_id)
) COLLATE utf8mb4_unicode_ci;
INSERT INTO users (type, login, firstname, lastname, hashed_password, salt, admin, created_on)
  VALUES ('User', 'pat', 'Pat', 'Lee', 'HASH', '0123456789abcdef0123456789abcdef', 1, now());
INSERT INTO email_addresses (user_id, address, is_default, created_on, updated_on)
  VALUES (1, 'further@example.test', 0, now(), now()), (1, 'Pat@example.test', 1, now(), now());
