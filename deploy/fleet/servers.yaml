apiVersion: v1
kind: Service
metadata:
  name: fleet-server
spec:
  # Envoy learns every server's address from this name, and checks their health by itself.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: fleet-server}
  ports:
    - {name: grpc, port: 50051}
    - {name: metrics, port: 9464}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fleet-server
spec:
  replicas: 2
  # An old server may stop only once Envoy has found the new one, through two caches of names of 30 s each.
  minReadySeconds: 75
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: fleet-server}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fleet-server}
    spec:
      # More than the drain's delay and timeout together.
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
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: fleet-server}
      containers:
        - name: framescale
          image: framescale
          args: [serve, --workers, "0"]
          envFrom:
            - configMapRef: {name: fleet}
            # FRAMESCALE_DATABASE, and the AWS_* variables.
            - secretRef: {name: fleet}
          env:
            - {name: FRAMESCALE_TOKEN_FILE, value: /etc/framescale/tokens}
            - {name: FRAMESCALE_DRAIN_DELAY_SECONDS, value: 10s}
            - {name: FRAMESCALE_DRAIN_TIMEOUT_SECONDS, value: 10m}
            - {name: FRAMESCALE_METRICS_LISTEN, value: "0.0.0.0:9464"}
            - {name: FRAMESCALE_ALLOW_PUBLIC_METRICS, value: "on"}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          resources:
            requests: {cpu: "1", memory: 4Gi, ephemeral-storage: 20Gi}
            limits: {cpu: "2", memory: 4Gi}
          startupProbe:
            grpc: {port: 50051, service: liveness}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            grpc: {port: 50051, service: liveness}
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
            - {name: tokens, mountPath: /etc/framescale, readOnly: true}
      volumes:
        - name: scratch
          emptyDir: {}
        - name: tmp
          emptyDir: {}
        - name: tokens
          secret: {secretName: framescale-tokens}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: fleet-server
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: fleet-server}
