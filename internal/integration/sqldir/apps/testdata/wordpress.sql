SET sql_mode = 'STRICT_TRANS_TABLES';
CREATE TABLE wp_users (
  ID bigint unsigned AUTO_INCREMENT PRIMARY KEY, user_login varchar(60) NOT NULL DEFAULT '', user_nicename varchar(50) NOT NULL DEFAULT '',
  user_email varchar(100) NOT NULL DEFAULT '', user_pass varchar(255) NOT NULL DEFAULT '', display_name varchar(250) NOT NULL DEFAULT '',
  user_activation_key varchar(255) NOT NULL DEFAULT '', user_status int NOT NULL DEFAULT 0, user_url varchar(100) NOT NULL DEFAULT '',
  user_registered datetime NOT NULL DEFAULT '0000-00-00 00:00:00', KEY (user_login), KEY (user_email),
  spam tinyint NOT NULL DEFAULT 0, deleted tinyint NOT NULL DEFAULT 0
) COLLATE utf8mb3_general_ci;
CREATE TABLE wp_usermeta (umeta_id bigint unsigned AUTO_INCREMENT PRIMARY KEY, user_id bigint unsigned NOT NULL, meta_key varchar(255), meta_value longtext) COLLATE utf8mb3_general_ci;
INSERT INTO wp_users (user_login, user_email, user_pass) VALUES ('NEW', 'Pat@example.test', 'HASH');
SET sql_mode = DEFAULT;
