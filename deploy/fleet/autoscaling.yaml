# KEDA keeps one pod for every four steps of work that wait or run, which is what a pod does at once.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: fleet-worker
spec:
  scaleTargetRef: {name: fleet-worker}
  minReplicaCount: 1
  maxReplicaCount: 20
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleDown: {stabilizationWindowSeconds: 300}
  triggers:
    - type: postgresql
      metadata:
        query: SELECT steps FROM framescale.queue_depth
        targetQueryValue: "4"
      authenticationRef: {name: fleet-database}
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: fleet-database
spec:
  # KEDA connects from its own namespace, so the URL needs the database's full name.
  secretTargetRef:
    - {parameter: connection, name: fleet, key: FRAMESCALE_DATABASE}
