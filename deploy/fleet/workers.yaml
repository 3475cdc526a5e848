apiVersion: apps/v1
kind: Deployment
metadata:
  name: fleet-worker
spec:
  # No `replicas`: that is for autoscaling.yaml to say.
  selector:
    matchLabels: {app.kubernetes.io/name: fleet-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fleet-worker}
    spec:
      # More than the drain's timeout, after which a worker hands back the pieces that it has not finished.
      terminationGracePeriodSeconds: 660
      automountServiceAccountToken: false
      # They would be variables that begin with FRAMESCALE_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: framescale
          image: framescale
          args: [worker]
          envFrom:
            - configMapRef: {name: fleet}
            # FRAMESCALE_DATABASE, and the AWS_* variables.
            - secretRef: {name: fleet}
          env:
            - {name: FRAMESCALE_WORKERS, value: "4"}
            - {name: FRAMESCALE_DRAIN_TIMEOUT_SECONDS, value: 10m}
            - {name: FRAMESCALE_METRICS_LISTEN, value: "0.0.0.0:9464"}
            - {name: FRAMESCALE_ALLOW_PUBLIC_METRICS, value: "on"}
          ports:
            - {name: metrics, containerPort: 9464}
          resources:
            requests: {cpu: "4", memory: 8Gi, ephemeral-storage: 50Gi}
            limits: {cpu: "4", memory: 8Gi}
          startupProbe:
            httpGet: {path: /metrics, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /metrics, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /data}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: scratch
          emptyDir: {}
        - name: tmp
          emptyDir: {}
