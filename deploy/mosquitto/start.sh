#!/bin/sh
# Joins the services' password, hashed here, to the gateways' hashes, and starts the broker.
set -eu
umask 077
printf 'mainswatch:%s\n' "$(cat /secrets/broker-password)" >/mosquitto/run/passwords
mosquitto_passwd -U /mosquitto/run/passwords
cat /secrets/gateways >>/mosquitto/run/passwords
cat /mosquitto/config/acl >/mosquitto/run/acl # Mosquitto wants a file of its own user
exec mosquitto -c /mosquitto/config/mosquitto.conf
