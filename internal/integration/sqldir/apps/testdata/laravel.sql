CREATE TABLE users (
  id bigint unsigned AUTO_INCREMENT PRIMARY KEY, email varchar(255) NOT NULL UNIQUE, name varchar(255) NOT NULL, password varchar(255) NOT NULL,
  remember_token varchar(100), two_factor_secret text, two_factor_recovery_codes text, current_team_id bigint unsigned, profile_photo_path varchar(2048),
  email_verified_at timestamp NULL, two_factor_confirmed_at timestamp NULL, created_at timestamp NULL, updated_at timestamp NULL
) COLLATE utf8mb4_unicode_ci;
INSERT INTO users (email, name, password, email_verified_at) VALUES ('Pat@example.test', 'Pat', 'HASH', now());
