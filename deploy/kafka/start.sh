#!/bin/sh
# Usage: start.sh SERVER.PROPERTIES, with Kafka's jars on the CLASSPATH. Formats the storage the first time.
set -eu
settings=$1
data=$(sed -n 's/^log\.dirs=//p' "$settings")

if [ ! -e "$data/meta.properties" ]; then
    cluster_id=$(head -c 16 /dev/urandom | base64 | tr '+/' '-_' | tr -d =)
    java kafka.tools.StorageTool format --cluster-id="$cluster_id" --config="$settings"
fi
exec java -Dlog4j2.level=INFO -XX:+ExitOnOutOfMemoryError kafka.Kafka "$settings"
