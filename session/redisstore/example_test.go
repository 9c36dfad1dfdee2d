package redisstore_test

import (
	"fmt"
	"log"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/session/redisstore"
)

func Example() {
	options, err := redis.ParseURL("redis://localhost:6379?read_timeout=1s")
	if err != nil {
		log.Fatal(err)
	}
	store, err := redisstore.New(redis.NewClient(options), redisstore.Config{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%T is ready for bridge.Config.Store\n", store)
	// Output: *redisstore.Store is ready for bridge.Config.Store
}

func Example_sentinel() {
	options, err := redis.ParseFailoverURL("redis://localhost:26379?master_name=sessions&addr=localhost:26380")
	if err != nil {
		log.Fatal(err)
	}
	store, err := redisstore.New(redis.NewFailoverClient(options), redisstore.Config{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%T is ready for bridge.Config.Store\n", store)
	// Output: *redisstore.Store is ready for bridge.Config.Store
}
